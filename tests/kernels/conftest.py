from ..polynomial.conftest import serial_blas

__all__ = ["serial_blas"]
