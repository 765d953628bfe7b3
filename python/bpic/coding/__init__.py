"""Channel codes and sequences."""
