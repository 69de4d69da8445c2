"""`gridjac serve`."""

import asyncio
import gc
import os
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Argument, Option

from service import logs
from service.api import BrowserPolicy, Tokens
from service.errors import USER_ERRORS, UsageError
from service.process import hangups, run_until_signalled
from service.roles.service import DATA_DIR, Role, Service, running
from service.roles.supervision import log, together
from service.roles.web import Tls
from service.site import Site, load_site
from service.store.clients import passwords_in

STORE, API, OUTPUT = "Store", "API", "Output"


def serve(
    site_file: Annotated[Path, Argument(metavar="SITE", help="The site file.", show_default=False)],
    data_dir: Annotated[
        Path, Option(help="Where the embedded Redis keeps its data.", rich_help_panel=STORE)
    ] = DATA_DIR,
    redis: Annotated[
        str | None,
        Option(
            metavar="URL",
            envvar="GRIDJAC_REDIS",
            help="Use this server, or cluster, instead: redis://, rediss://, unix:// or redis+sentinel://.",
            rich_help_panel=STORE,
        ),
    ] = None,
    role: Annotated[
        list[Role] | None,
        Option(help="Run only this role; repeat it for two. Others join through --redis.", rich_help_panel=STORE),
    ] = None,
    host: Annotated[str, Option(help="The address to listen on.", rich_help_panel=API)] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 is any free port.", rich_help_panel=API)] = 8000,
    insecure: Annotated[
        bool, Option("--insecure", help="Listen beyond loopback even with no token.", rich_help_panel=API)
    ] = False,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A further name by which browsers reach it; repeatable.", rich_help_panel=API),
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        Option(metavar="URL", help="Another site whose pages may use the API; repeatable.", rich_help_panel=API),
    ] = None,
    tls_cert: Annotated[Path | None, Option(help="Serve HTTPS with this PEM certificate.", rich_help_panel=API)] = None,
    tls_key: Annotated[Path | None, Option(help="Its key, if in another file.", rich_help_panel=API)] = None,
    record: Annotated[
        Path | None, Option(metavar="DIR", help="Append each source's frames to a .c37 file.", rich_help_panel=OUTPUT)
    ] = None,
    log_format: Annotated[
        logs.LogFormat, Option(help="How to log, on standard error.", rich_help_panel=OUTPUT)
    ] = logs.LogFormat.TEXT,
) -> None:
    """Run the service: PMU streams in, the live Jacobian and alerts out.

    GRIDJAC_TOKEN sets a read-write bearer token for the API, and GRIDJAC_READ_TOKEN a read-only one.
    SIGHUP reloads the site file.
    """
    if tls_key and not tls_cert:
        raise UsageError("--tls-key needs --tls-cert")
    browsers = BrowserPolicy.allowing(allow_host or (), allow_origin or (), host)
    logs.configure(log_format, ())  # for what is said of the site file's case
    site, tokens = load_site(site_file), Tokens.from_environment()
    hidden = _secrets(site, redis, tokens)
    logs.configure(log_format, hidden)

    async def reload(service: Service, asked: asyncio.Event) -> NoReturn:
        while True:
            await asked.wait()
            asked.clear()
            try:
                edited = await asyncio.to_thread(load_site, site_file)
                hidden.extend(_secrets(edited, redis, tokens))
                logs.configure(log_format, hidden)
                await service.reload(edited)
            except Exception as error:  # no edit may stop a service that is running
                is_a_bug = not isinstance(error, (*USER_ERRORS, OSError))
                log.error("the edit is refused, and the service goes on as it was: %s", error, exc_info=is_a_bug)

    async def run() -> None:
        asked = hangups()
        async with running(
            site,
            roles=tuple(dict.fromkeys(role or Role)),
            data_dir=data_dir,
            redis_url=redis,
            host=host,
            port=port,
            tokens=tokens,
            browsers=browsers,
            insecure=insecure,
            tls=Tls(tls_cert, tls_key) if tls_cert else None,
            record=record,
        ) as service:
            gc.freeze()  # a full collection would otherwise walk the site and every module, and stall a request
            await together(service.wait(), reload(service, asked))

    run_until_signalled(run())


def _secrets(site: Site, redis_url: str | None, tokens: Tokens) -> list[str]:
    found = [*passwords_in(redis_url or ""), tokens.read or "", tokens.write or ""]
    for webhook in site.webhooks:
        secret = webhook.secret.get_secret_value() if webhook.secret else os.environ.get(webhook.secret_env or "", "")
        found += [webhook.url.get_secret_value(), secret]
    for notify in site.notify:
        found.append(notify.url.get_secret_value() if notify.url else os.environ.get(notify.url_env or "", ""))
    return found
