"""The test bench: a Modbus master and slave, and the demo."""
