from tests.support.device import bare_device, bundle, device, index, quick_python, real_device

__all__ = ["bare_device", "bundle", "device", "index", "quick_python", "real_device"]
