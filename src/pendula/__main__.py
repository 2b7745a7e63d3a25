from pendula.cli.main import start

start()
