"""Take an application's data, in live mode."""

from gossipopt.v1 import feed_pb2, feed_pb2_grpc, query_pb2
from peer.host import Host
from peer.services.query import decisions_of
from peer.transport import Context, now


class FeedService(feed_pb2_grpc.FeedServiceServicer):
    def __init__(self, host: Host) -> None:
        self.host = host

    async def Feed(self, request: feed_pb2.FeedRequest, context: Context) -> feed_pb2.FeedResponse:
        node = self.host.require_live().node
        warnings, run = node.feed(request, context.peer(), now()), node.rounds.run
        if request.quiet:
            return feed_pb2.FeedResponse(warnings=warnings)
        target = request.samples[-1].target.strip() if request.samples and run.learner.keyed else None
        selection = query_pb2.Selection(target=target, max_targets=1)
        return feed_pb2.FeedResponse(decision=decisions_of(run, selection)[0], warnings=warnings)
