from pendula.cli import start

start()
