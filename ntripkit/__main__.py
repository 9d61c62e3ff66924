from ntripkit.cli.app import main

main()
