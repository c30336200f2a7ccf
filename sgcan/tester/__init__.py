"""The test bench: a Modbus master and slave, `learn`, `sniff` and the demo."""
