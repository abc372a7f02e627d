from valleyfill.cli import main

main()
