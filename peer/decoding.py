"""Give bytes that are no protobuf a proper status. gRPC would answer UNKNOWN, and log a traceback."""

from typing import Any

import grpc
from google.protobuf.message import DecodeError

from peer.refusals import as_refusal


class Decoding(grpc.aio.ServerInterceptor):
    """For calls with one request. Streams decode inside their handlers, where `Host.call` sees the error."""

    async def intercept_service(self, continuation: Any, details: grpc.HandlerCallDetails) -> Any:
        handler = await continuation(details)
        if handler is None or handler.request_streaming:
            return handler
        shape = "unary_stream" if handler.response_streaming else "unary_unary"

        async def decode_and_answer(content: bytes, context: Any) -> Any:
            try:
                request = handler.request_deserializer(content)
            except DecodeError as error:
                refusal = as_refusal(error)
                await context.abort(refusal.code, str(refusal))
            return await getattr(handler, shape)(request, context)

        return handler._replace(request_deserializer=None, **{shape: decode_and_answer})
