"""Methods that project paid and incurred claims side by side."""
