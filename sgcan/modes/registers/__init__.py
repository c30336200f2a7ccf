"""Mode `registers`: sgcan is the Modbus slave, and serves the signals of a source."""
