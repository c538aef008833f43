from vortexsim.cli import main

main()
