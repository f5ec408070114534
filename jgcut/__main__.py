from jgcut.cli import main

main()
