"""Keeps a controller that no longer leads from changing a switch."""

from provisioner_app.store.base import LeaderTerm
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.openflow.messages import ofp, parser
from provisioner_app.switches.openflow.session import OpenFlowSession, RefusedError
from provisioner_app.switches.ovsdb.session import OvsdbSession

_GENERATIONS = 2**64


class Fence:
    """Every write to a switch passes this check that the controller still leads.

    Without a `term` there is only one controller, so OpenFlow roles and generations are not used.
    """

    def __init__(self, leading: bool, term: LeaderTerm | None = None) -> None:
        self._leading, self._term = leading, term

    @property
    def open(self) -> bool:
        return self._leading and (self._term is None or self._term.valid())

    @property
    def replicated(self) -> bool:
        return self._term is not None

    def close(self) -> None:
        self._leading = False

    def check(self) -> None:
        if not self.open:
            raise SwitchError("this controller no longer leads")

    def claim_database(self, database: OvsdbSession) -> None:
        self.check()
        if self._term and database.generation != self._term.generation:
            database.claim(self._term.generation, self._term.verify)

    def claim_switch(self, switch: Switch) -> None:
        self.check()
        session = switch.session
        if session is None:
            raise SwitchError("it is not connected over OpenFlow")
        if self._term and switch.claimed is not session:
            try:
                self._become_master(session, self._term, self._term.generation)
            except RefusedError as error:
                if not error.stale_role:
                    raise
                # We do lead, so the switch's higher generation comes from another store, as after a
                # restore. Claim a generation above it.
                ask = parser.OFPRoleRequest(session.datapath, ofp.OFPCR_ROLE_NOCHANGE, 0)
                beyond = session.ask(ask)[0].generation_id + self._term.generation
                self._become_master(session, self._term, beyond % _GENERATIONS)
        switch.claimed = session

    def _become_master(self, session: OpenFlowSession, term: LeaderTerm, generation: int) -> None:
        # A restarted switch has forgotten the generation and would accept a former leader. But it
        # also has a new session, so asking the store here, after that session began, is enough.
        if not term.verify():
            raise SwitchError("this controller no longer leads")
        session.exchange(
            [parser.OFPRoleRequest(session.datapath, ofp.OFPCR_ROLE_MASTER, generation)]
        )
