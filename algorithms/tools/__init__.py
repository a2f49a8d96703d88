"""One Processing tool in each module. The provider finds them, and names each after its module."""
