from benchmarks.state.forms import main

main()
