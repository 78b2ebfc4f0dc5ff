"""An example to start from: federates in a ring, each adding to what the one before it sent."""

from testbed import Federate, Step, burn
from testbed.rti import RtiAmbassador


class Adder(Federate):
    total = 0

    def start(self, rti: RtiAmbassador) -> None:
        index, size = self.role.index, self.role.workload.federates
        before = (index - 1) % size
        here = rti.create_region({"seat": (index, index + 1)})
        there = rti.create_region({"seat": (before, before + 1)})

        rti.publish_object_class_attributes("Adder", ["total"])
        rti.subscribe_object_class_attributes_with_regions("Adder", ["total"], [there])
        rti.register_object_instance_with_regions("Adder", [here], self.role.name)

    def step(self, rti: RtiAmbassador, step: Step) -> None:
        heard = sum(int(reflection.attributes["total"]) for reflection in step.reflections)
        self.total += burn(self.role.workload.work, seed=heard + self.role.index) % 1000
        rti.update_attribute_values(self.role.name, {"total": self.save()}, step.time + 1)

    def save(self) -> bytes:
        return str(self.total).encode()

    def restore(self, state: bytes) -> None:
        self.total = int(state)
