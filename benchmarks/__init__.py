"""Speed, memory and accuracy, each beside a peer measured in the same run. See docs/benchmarks.md."""
