"""The processes and transports around the engine: a supervisor, and workers that speak gRPC and HTTP."""
