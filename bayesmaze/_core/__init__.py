"""What every layer uses: errors, findings, limits, arithmetic, threads and progress."""
