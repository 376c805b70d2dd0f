from graphdb.cli.main import main

main()
