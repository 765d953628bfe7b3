"""What every layer needs: argument checks, bad samples, file I/O and the style of figures."""
