"""What federates and FedServs say to each other. Every link is first in, first out.

terms     what the messages are made of
items     from one federate to another, through FedServs or on a direct line
calls     from a federate to its FedServ
motions   calls that all FedServs must agree on, which the master puts in order
notices   from a FedServ to a federate
memos     from one FedServ to another
"""
