# The server with its default models inside, so that it needs no network. See docs/deployment.md.
FROM python:3.13-slim AS build
COPY . /source
RUN python -m venv /opt/wordpath && /opt/wordpath/bin/pip install --no-cache-dir '/source[server]'
# The checkpoints stay behind in this stage. Only what was made from them is copied.
RUN WORDPATH_CACHE=/var/cache/wordpath NUMBA_CACHE_DIR=/tmp/numba \
    /opt/wordpath/bin/wordpath model fetch

FROM python:3.13-slim
RUN useradd --create-home --uid 10001 wordpath
COPY --from=build /opt/wordpath /opt/wordpath
COPY --from=build --chown=wordpath /var/cache/wordpath /var/cache/wordpath
USER 10001
ENV PATH=/opt/wordpath/bin:$PATH \
    WORDPATH_CACHE=/var/cache/wordpath \
    WORDPATH_HOST=0.0.0.0 \
    WORDPATH_PORT=2700
EXPOSE 2700 10300
# On another kind of CPU the first start compiles the search again.
HEALTHCHECK --start-period=120s --timeout=10s CMD ["python", "-c", "import http.client, os; (c := http.client.HTTPConnection('127.0.0.1', int(os.environ['WORDPATH_PORT']))).request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["wordpath"]
CMD ["serve"]
