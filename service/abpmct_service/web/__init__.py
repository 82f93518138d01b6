"""The web page: static files that use the public routes with a token, and the manual."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse, HTMLResponse

from abpmct_service.web import manual

TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}
FILES = {
    path.name: path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in TYPES
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # Or an upgrade would mix old and new scripts.
}

router = APIRouter(include_in_schema=False)


@router.get("/")
def page() -> FileResponse:
    return static("index.html")


@router.get("/static/{name}")
def static(name: str) -> FileResponse:
    if name not in FILES:
        raise HTTPException(404, "the page has no such file")
    return FileResponse(FILES[name], media_type=TYPES[FILES[name].suffix], headers=HEADERS)


@router.get("/manual/{name:path}")
def manual_file(name: str) -> Response:
    if (path := manual.files().get(name)) is None:
        raise HTTPException(404, "the manual has no such file; it starts at /manual/README.md")
    if path.suffix == ".md":
        return HTMLResponse(manual.page(name), headers=HEADERS)
    media_type = "image/png" if path.suffix == ".png" else "text/plain"
    return FileResponse(path, media_type=media_type, headers=HEADERS)
