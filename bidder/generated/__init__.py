"""Written by proto/generate.py. Do not edit."""

from google.protobuf.descriptor_pool import DescriptorPool

# In the default pool these names would clash with a caller's own build of the same schemas.
POOL = DescriptorPool()
