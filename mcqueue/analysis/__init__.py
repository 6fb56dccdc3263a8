"""From a cube to intervals, comparisons and pictures. It reads Datasets only."""
