FROM python:3.12-slim AS build
RUN python -m venv /opt/gridjac
COPY . /src
RUN /opt/gridjac/bin/pip install --no-cache-dir "/src[notify]"

FROM python:3.12-slim
COPY --from=build /opt/gridjac /opt/gridjac
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home gridjac && install -d -o gridjac -g gridjac /data /site
USER 10001
WORKDIR /data
ENV PATH=/opt/gridjac/bin:$PATH PYTHONUNBUFFERED=1
EXPOSE 8000
ENTRYPOINT ["gridjac"]
CMD ["--help"]
