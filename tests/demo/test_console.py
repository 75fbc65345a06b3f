from tests.support.web import visit


def test_only_the_manager_opens_the_console(client):
    visit(client, "/book")
    for role in ("nobody", "employee"):
        client.post(f"/expenses/sign-in/{role}")
        assert visit(client, "/console/").status == 404
    assert 'href="/console/"' in client.post("/expenses/sign-in/manager").text
    assert "Pick a seat" in visit(client, "/console/?flow=book").text
    assert "Pick a seat" in visit(client, "/console/flow?name=book").text
