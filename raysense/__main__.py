from raysense._cli import main

main()
