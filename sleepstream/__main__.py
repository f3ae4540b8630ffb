from sleepstream.cli.main import main

main()
