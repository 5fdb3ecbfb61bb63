"""Groups of options that several plugins share, each as a base class."""
