"""Speed and memory beside the tools that users would pick instead. docs/performance.md has the method."""
