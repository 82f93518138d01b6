"""`gateway.py HOST PORT`: a front for moto, which loses its objects if it is killed itself."""

import asyncio
import sys
from contextlib import suppress

host, port = sys.argv[1], int(sys.argv[2])


async def copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()
    writer.close()


async def relay(reader, writer):
    try:
        inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", port)
    except OSError:
        return writer.close()
    await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))


async def main():
    await (await asyncio.start_server(relay, host, port)).serve_forever()


asyncio.run(main())
