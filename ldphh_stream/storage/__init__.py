"""The service's durable core: gateways, shards and a coordinator over a data directory.

No Ray and no HTTP here. The two protocols are `Gateway.submit` and `Lifecycle.close`.
"""
