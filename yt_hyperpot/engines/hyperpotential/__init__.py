"""The three-step method of Huré (2013), which differences a convolution."""
