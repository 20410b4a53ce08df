from structtest.cli.app import main

main()
