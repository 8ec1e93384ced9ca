"""The gRPC service that hosts learners."""
