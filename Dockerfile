FROM python:3.11-slim-bookworm AS build
RUN pip install --no-cache-dir "uv>=0.5,<1"
WORKDIR /app
ENV UV_COMPILE_BYTECODE=1 UV_PYTHON_DOWNLOADS=never
# The dependencies first, so that a change of code does not install them again.
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --no-cache --no-install-project
COPY README.md LICENSE ./
COPY faultlocus faultlocus
RUN uv sync --frozen --no-dev --no-cache && .venv/bin/python -m compileall -q faultlocus

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 10001 --no-create-home faultlocus && install -d -o faultlocus -m 700 /data
COPY --from=build /app /app
ENV PATH=/app/.venv/bin:$PATH
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["faultlocus"]
# Mount the site file and its model at /sites. It refuses to start without a token: see docs/security.md.
CMD ["serve", "/sites/site.yaml", "--host", "0.0.0.0", "--data-dir", "/data"]
