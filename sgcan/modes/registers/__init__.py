"""Mode `registers`: sgcan is the Modbus slave, and its registers are frames and signals on a CAN bus."""
