from pendula.cli.main import main

main()
