import signal

from bidder.log import NoticeRecord
from bidder.log.archive import Archive
from bidder.log.reader import LogReader
from tests.support import eventually


def test_a_node_bids_while_the_archive_hangs_and_catches_up_after_being_killed(new_node, s3, url):
    node = new_node(server=f'drain_seconds = 0\nlog_archive = "{url}"\nlog_archive_seconds = 1').start()
    eventually(Archive(url).nodes)
    s3.process.send_signal(signal.SIGSTOP)
    try:
        bids = node.buy(50)
        assert node.notify_all(bids) == {204: 50}
        node.server.kill()
    finally:
        s3.process.send_signal(signal.SIGCONT)

    def billed():
        return sorted(one.bid_id for one in LogReader([Archive(url)]).records(NoticeRecord))

    assert len(billed()) < 50
    node.start()
    eventually(lambda: billed() == sorted(bid["id"] for bid in bids))
    assert node.server.stop() == 0
    assert [one.stopped for one in Archive(url).nodes()] == [True]
