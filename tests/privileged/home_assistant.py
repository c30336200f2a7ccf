"""Home Assistant's core with only its MQTT integration: `FOLDER PORT`. It prints its entities as they change.

It needs a Python that has the packages homeassistant, aiohasupervisor and paho-mqtt.
"""

import asyncio
import json
import logging
import sys

from homeassistant import bootstrap, config_entries, core, loader


async def main(folder, port):
    logging.basicConfig(level=logging.WARNING)
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update(("http", "file_upload", "websocket_api"))  # So that it serves nothing.
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="",
        data={"broker": "127.0.0.1", "port": int(port), "protocol": "5"},
        options={},
        source="user",
        version=2,
        minor_version=1,
        unique_id=None,
        discovery_keys={},
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    print("ready", entry.state, flush=True)
    shown = None
    while True:
        states = {each.name: {"state": each.state, **each.attributes} for each in hass.states.async_all()}
        if states != shown:
            print("states", json.dumps(shown := states), flush=True)
        await asyncio.sleep(0.05)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
