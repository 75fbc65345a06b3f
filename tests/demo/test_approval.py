import pytest

from tests.support.servers import wait_until
from tests.support.web import Page, browser, visit

pytestmark = [pytest.mark.once, pytest.mark.long]


def test_a_manager_is_reminded_and_decides_while_the_employee_is_away(hurried):
    with browser(hurried.url) as employee, browser(hurried.url) as manager, browser(hurried.url) as phone:
        for client, role in (employee, "employee"), (phone, "employee"), (manager, "manager"):
            client.post(f"/expenses/sign-in/{role}")
        assert visit(manager, "/expenses/claim").title == "Expenses"
        waiting = visit(employee, "/expenses/claim").submit(purpose="A <b>train</b>", amount="12.5")
        assert waiting.title == "Waiting for the manager"

        hurried.kill()
        wait_until(lambda: not hurried._listens(), "the workers to die, which outlast their parent")
        hurried.start()
        wait_until(lambda: "Reminder" in visit(manager, "/expenses").text, "the reminder")
        desk = visit(manager, "/expenses")
        assert "run-2" not in desk.ids
        assert visit(employee, desk.attributes["run-1"]["href"]).status == 403
        question = visit(manager, desk.attributes["run-1"]["href"])
        assert "A <b>train</b>: €12.50" in question.text
        wait_until(lambda: waiting.reload().title == "The manager has been reminded", "the second wait")
        elsewhere = visit(phone, visit(phone, "/expenses").attributes["run-1"]["href"])

        assert question.choose("Approved").title == question.choose("Rejected").title == "Thank you"
        wait_until(lambda: elsewhere.reload().title == "Approved", "the decision to arrive")
        assert "Nothing is waiting." in visit(manager, "/expenses").text


def test_a_withdrawn_claim_leaves_the_managers_desk(demo):
    with browser(demo.url) as employee, browser(demo.url) as manager:
        employee.post("/expenses/sign-in/employee")
        manager.post("/expenses/sign-in/manager")
        waiting = visit(employee, "/expenses/claim").submit(purpose="A taxi", amount="9")
        wait_until(lambda: "run-1" in visit(manager, "/expenses").ids, "the task")
        question = visit(manager, visit(manager, "/expenses").attributes["run-1"]["href"])
        assert Page(employee, employee.post(waiting.forms[-1], data={"_button": "Withdraw"})).title == "Withdrawn"
        wait_until(lambda: "Nothing is waiting." in visit(manager, "/expenses").text, "the task to go")
        assert question.choose("Approved").status == 410
