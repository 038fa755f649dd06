"""The hyperkernels of Huré (2013), and the elliptic integrals in them."""
