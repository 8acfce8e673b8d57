from eccstream_service.cli import main

main()
