"""The local run-time component: the part of the RTI that lives in a federate's process.

It works only while the federate is inside a service, and reaches the network only through a
`Transport`. `testbed.rti.services` checks each call and puts it in terms of these parts.
"""
