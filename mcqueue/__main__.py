from mcqueue.cli import main

main()
