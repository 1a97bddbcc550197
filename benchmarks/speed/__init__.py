"""Every speed target, measured in one run: python -m benchmarks.speed"""
