from tests.support.device import bare_device, bundle, device, quick_python

__all__ = ["bare_device", "bundle", "device", "quick_python"]
