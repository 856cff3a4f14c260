from wordpath.cli import main

main()
