"""The pymodbus master and slave, and the demo."""
