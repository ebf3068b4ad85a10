from faultlocus.cli.main import main

main()
