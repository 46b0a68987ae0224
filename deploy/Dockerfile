# From the root of the checkout: docker build --file deploy/Dockerfile --tag edgetide .
# Then give the page a password, which stays off the command line:
#   read -rs EDGETIDE_PAGE_PASSWORD && export EDGETIDE_PAGE_PASSWORD
#   docker run --env EDGETIDE_PAGE_PASSWORD --publish 9464:9464 edgetide run --brokers kafka:9092
# Without Kafka, keep the state on a volume:
#   docker run --volume edgetide:/var/lib/edgetide edgetide run --prometheus URL --state /var/lib/edgetide/state
FROM python:3.11 AS build
COPY . /source
RUN python -m venv /opt/edgetide \
 && /opt/edgetide/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[avro,notify]'

FROM python:3.11-slim
COPY --from=build /opt/edgetide /opt/edgetide
RUN useradd --system --uid 10001 edgetide && install --directory --owner edgetide /var/lib/edgetide
USER 10001
WORKDIR /var/lib/edgetide
VOLUME /var/lib/edgetide
# Without a password, this address serves only the health checks and the metrics that hold no vertex id.
# A flag, a variable or a config file may still choose another address.
ENV PATH=/opt/edgetide/bin:$PATH EDGETIDE_DEFAULT_LISTEN=0.0.0.0:9464
EXPOSE 9464
ENTRYPOINT ["edgetide"]
CMD ["run"]
