from loadtest.market.replay import read_auctions


def test_several_tables_are_replayed_in_turn(tmp_path):
    (tmp_path / "a.csv").write_text("min_to_win,floor\n1.5,1\n2.5,2\n")
    (tmp_path / "b.csv").write_text("min_to_win\n3.5\n4.5\n")
    auctions, _ = read_auctions([tmp_path / "a.csv", tmp_path / "b.csv"], 3, rng=0)
    assert auctions.select("rival", "floor").rows() == [(1.5, 1), (2.5, 2), (3.5, 0)]
