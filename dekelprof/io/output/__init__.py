"""What the package writes, and how it reads that back."""
